// Shows values that are meant to be copied.

import { h, newId } from "./dom.js";
import { button } from "./ui.js";

/** Reports whether the text reached the clipboard, which needs HTTPS or localhost. @param {string} text */
export async function toClipboard(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    return false;
  }
}

/** @param {string} label @param {string} value */
export function copyable(label, value) {
  const id = newId();
  const output = h("output", { id }, value);
  const status = h("span", { class: "soft small", role: "status" });
  const copy = async () => {
    const copied = await toClipboard(value);
    if (!copied) getSelection()?.selectAllChildren(output);
    status.textContent = copied ? "Copied" : "Selected: copy it with the keyboard or menu";
    setTimeout(() => status.replaceChildren(), 4000);
  };
  const head = h(
    "div",
    {},
    h("label", { for: id }, label),
    status,
    button("Copy", copy, { look: "small", about: label }),
  );
  return h("div", { class: "copyable" }, head, output);
}
