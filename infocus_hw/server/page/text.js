// Numbers as text, and text into the page. It always goes in as text, and never as HTML.

export const $ = (id) => document.getElementById(id);

export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

/** An error's words, in the place that describes the control. */
export function complain(id, error) {
  $(id).setAttribute("aria-invalid", "true");
  const place = $(id).getAttribute("aria-describedby");
  write(place, error.field ? error.message.replace(`${error.field}: `, "") : error.message);
  $(place).scrollIntoView({ block: "nearest" });
}

export function clearErrors(...parts) {
  for (const part of parts) {
    for (const error of part.querySelectorAll(".error")) write(error.id, "");
    for (const control of part.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
  }
}

export const digits = (value, count = 4) => String(Number(value.toPrecision(count)));
export const fixed = (value, places = 1) => (Number(value.toFixed(places)) || 0).toFixed(places).replace("-", "−");

/** The unit for lengths of about this many metres, and how many of it make a metre. */
export function lengthUnit(size) {
  return size < 0.02 ? ["mm", 1000] : size < 1 ? ["cm", 100] : ["m", 1];
}

export function length(metres, count = 4, size = Math.abs(metres) || 1) {
  const [unit, scale] = lengthUnit(size);
  return `${digits(Number(metres.toFixed(12)) * scale, count)} ${unit}`;
}

export function frequencyUnit(hertz) {
  return hertz < 1e9 ? ["MHz", 1e-6] : ["GHz", 1e-9];
}

export function frequency(hertz) {
  const [unit, scale] = frequencyUnit(hertz);
  return `${digits(hertz * scale, 5)} ${unit}`;
}
