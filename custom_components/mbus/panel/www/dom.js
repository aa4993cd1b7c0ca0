// Builds elements. No string is ever parsed as markup, so text stays text.

const SVG = "http://www.w3.org/2000/svg";
// Strokes on a grid of 24.
const ICONS = {
  menu: "M4 7h16M4 12h16M4 17h16",
  more: "M12 5.5a.7.7 0 1 0 .01 0M12 11.3a.7.7 0 1 0 .01 0M12 17.1a.7.7 0 1 0 .01 0",
  read: "M18.6 14.5A7 7 0 1 1 18 8.4M19 4.5v4.5h-4.5",
};

// Each element's pairs of an event type and a listener, from its `on…` attributes.
const listenersByElement = new WeakMap();

/** Attributes that begin with `on` are listeners. False and null are left out. */
export function h(tag, attributes = {}, ...children) {
  return initElement(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return initElement(document.createElementNS(SVG, tag), attributes, children);
}

function initElement(element, attributes, children) {
  const listeners = [];
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) listeners.push([name.slice(2), value]);
    else if (isRenderable(value))
      element.setAttribute(name, value === true ? "" : value);
  }
  setListeners(element, listeners);
  return setChildren(element, children);
}

function setListeners(element, listeners) {
  for (const [type, listener] of listenersByElement.get(element) ?? [])
    element.removeEventListener(type, listener);
  for (const [type, listener] of listeners) element.addEventListener(type, listener);
  listenersByElement.set(element, listeners);
}

/** Replace all children of `element`. A control among them loses the focus. */
export function setChildren(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isRenderable));
  return element;
}

/**
 * Make the children of `parent` equal to `children` in place, which keeps the focus.
 * Nodes are matched by tag and `data-key`, and then by order. A matched new node is only
 * a template, so keep no reference to it: a listener uses `event.currentTarget`.
 */
export function updateChildren(parent, ...children) {
  const getKey = (node) => `${node.nodeName} ${node.dataset?.key}`;
  const oldNodes = Map.groupBy(parent.childNodes, getKey);
  const nodes = children
    .flat(Infinity)
    .filter(isRenderable)
    .map((child) => {
      const template = child instanceof Node ? child : new Text(child);
      const node = oldNodes.get(getKey(template))?.shift();
      return node ? updateNode(node, template) : template;
    });
  arrangeChildren(parent, nodes);
  return parent;
}

function updateNode(node, template) {
  if (node instanceof Text) {
    setText(node, template.data);
    return node;
  }
  for (const name of node.getAttributeNames())
    if (!template.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of template.attributes)
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  setListeners(node, listenersByElement.get(template));
  // Read first, since new options move out of `template`.
  const { value } = template;
  updateChildren(node, [...template.childNodes]);
  if (node instanceof HTMLSelectElement) node.value = value;
  return node;
}

/** Make the elements of `items` the children of `parent`, in that order. */
export function syncChildren(parent, items) {
  arrangeChildren(
    parent,
    items.map((item) => item.element),
  );
}

/** Moving a node drops the focus, so the others move around the one that has it. */
function arrangeChildren(parent, nodes) {
  const expectedNodes = new Set(nodes);
  for (const child of [...parent.childNodes])
    if (!expectedNodes.has(child)) child.remove();
  const { activeElement = null } = parent.getRootNode();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next || node.contains(activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function isRenderable(value) {
  return value !== false && value !== null && value !== undefined;
}

/** Leaves equal text alone, and with it what the user has selected. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function createIconButton(name, label, onclick) {
  const icon = svg("svg", { viewBox: "0 0 24 24" }, svg("path", { d: ICONS[name] }));
  const labels = { title: label, "aria-label": label };
  return h("button", { type: "button", class: "icon", onclick, ...labels }, icon);
}

export function createButton(label, onclick, className = "plain") {
  return h("button", { type: "button", class: className, onclick }, label);
}

export function createField(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

export function createTable(className, headings, body) {
  const cells = headings.map((heading) => h("th", { scope: "col" }, heading));
  return h("table", { class: className }, h("thead", {}, h("tr", {}, cells)), body);
}

export function createNote(text, className = "") {
  return h(
    "p",
    { class: `note ${className}`, role: className === "error" && "alert" },
    text,
  );
}

/** Run `task` unless `element` is busy. The `disabled` attribute would drop the focus. */
export async function runExclusive(element, task) {
  if (element.ariaDisabled) return;
  element.ariaDisabled = "true";
  try {
    await task();
  } finally {
    element.ariaDisabled = null;
  }
}
