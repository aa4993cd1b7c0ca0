// The questions that come before something is changed.

import {
  createButton,
  createField,
  createNote,
  h,
  runExclusive,
  setChildren,
} from "./dom.js";
import { formatMeterLabel } from "./labels.js";

/**
 * `confirm` writes, which nothing can stop. So the dialog cannot be cancelled meanwhile,
 * and stays open with the error if the write fails.
 */
function openConfirmDialog(
  context,
  { title, content, yes: confirmLabel, writing: progressText, confirm },
) {
  const { root, t, explainWrite, toast, signal } = context;
  const [progress, errorArea] = [h("div", { role: "status" }), h("div")];
  const submit = h("button", { class: "filled" }, confirmLabel);
  const cancel = createButton(t("cancel"), () => dialog.close());
  let isWriting = false;

  function setWriting(isOn) {
    isWriting = cancel.disabled = isOn;
    for (const input of form.querySelectorAll("input")) input.readOnly = isOn;
    setChildren(progress, isOn && createNote(progressText));
  }

  async function write() {
    setChildren(errorArea);
    setWriting(true);
    try {
      toast(await confirm());
      setWriting(false);
      dialog.close();
    } catch (error) {
      const text = await explainWrite(error);
      setWriting(false);
      if (dialog.open) setChildren(errorArea, createNote(text, "error"));
      else toast(text);
    }
  }

  const onsubmit = (event) => {
    event.preventDefault();
    runExclusive(submit, write);
  };
  const form = h("form", { onsubmit }, h("h2", { id: "question" }, title), content);
  form.append(progress, errorArea, h("footer", {}, cancel, submit));
  const events = {
    oncancel: (event) => isWriting && event.preventDefault(),
    // A browser lets `cancel` be refused only once, so a second Escape would close it.
    onkeydown: (event) => isWriting && event.key === "Escape" && event.preventDefault(),
    onclose: close,
  };
  const dialog = h("dialog", { "aria-labelledby": "question", ...events }, form);

  /** Back closes the dialog even during a write. */
  function close() {
    signal.removeEventListener("abort", close);
    if (isWriting) toast(progressText);
    dialog.removeEventListener("close", close);
    dialog.close();
    dialog.remove();
  }
  signal.addEventListener("abort", close);
  root.appendChild(dialog).showModal();
}

export function openAddressDialog(context, meter) {
  const { server, t } = context;
  const name = formatMeterLabel(meter);
  const input = h("input", { type: "number", min: 1, max: 250, required: true });
  const content = [
    h("p", {}, t("address.text", { name, address: meter.address ?? "–" })),
    createField(t("address.new"), input),
  ];
  openConfirmDialog(context, {
    title: t("address.title"),
    content,
    yes: t("address.yes"),
    writing: t("address.writing", { name }),
    async confirm() {
      const address = input.valueAsNumber;
      await server.callAction("set_primary_address", { device_id: meter.key, address });
      return t("address.done", { name, address });
    },
  });
}

/** Adds the heard `meter` to the config entry `receiver`. A wrong key is refused. */
export function openAddMeterDialog(context, receiver, meter) {
  const { server, t } = context;
  const { id, maker, medium, is_encrypted } = meter;
  // A spelling checker may send the key away, and autocomplete would store it.
  const input = h("input", { spellcheck: "false", autocomplete: "off" });
  openConfirmDialog(context, {
    title: t("nearby.title", { id }),
    content: [
      h("p", {}, [maker, medium].filter(Boolean).join(" · ")),
      is_encrypted && [
        h("p", {}, t("nearby.key_hint")),
        createField(t("nearby.key"), input),
      ],
    ],
    yes: t("nearby.add"),
    writing: t("nearby.adding", { id }),
    async confirm() {
      await server.sendCommand("list/add", {
        config_entry_id: receiver,
        meter_id: meter.key,
        key: input.value,
      });
      return t("list.added", { id });
    },
  });
}

export function openEraseDialog(context, { key, id, ...meter }) {
  const { server, t } = context;
  // Without `id`, which the text states itself.
  const name = formatMeterLabel(meter);
  openConfirmDialog(context, {
    title: t("erase.title"),
    content: h("p", {}, t("erase.text", { name, id: id ?? "–" })),
    yes: t("erase.yes"),
    writing: t("erase.writing", { name }),
    async confirm() {
      await server.sendCommand("meters/erase", { unique_id: key });
      return t("erase.done", { name });
    },
  });
}
