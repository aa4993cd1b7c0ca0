// Labels that distinguish meters with the same name.

/** Return a label such as `Cold water (Flat 1, 63018001)`, without repeating `id`. */
export function formatMeterLabel({ name, area, id }) {
  const details = [area, !name.includes(id) && id].filter(Boolean);
  return details.length ? `${name} (${details.join(", ")})` : name;
}
