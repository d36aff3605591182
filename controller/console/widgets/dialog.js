// Asking before something is done.

import { ApiError } from "../core/api.js";
import { html, update } from "../core/elements.js";
import { FieldError } from "./fields.js";
import { button, failure } from "./parts.js";

/**
 * Show `content` with a button that runs `act`, and resolve to whether it was done. If the
 * controller refuses, the dialog stays open with what `explain` makes of the error.
 */
export function ask({ title, content, action, danger = false, act, explain = failure }) {
  const outcome = html("div", { role: "alert" });
  const cancel = button("Cancel", () => dialog.close());
  const go = html("button", { class: danger ? "danger" : "primary" }, action);
  const actions = html("div", { class: "row end" }, cancel, go);
  const form = html("form", { onsubmit: submit }, html("h2", {}, title), content, outcome, actions);
  const dialog = html("dialog", { "aria-label": title }, form);
  let busy = false;

  async function submit(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    try {
      await act();
      dialog.close("done");
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof FieldError)) throw error;
      update(outcome, explain(error));
    } finally {
      busy = false;
    }
  }

  document.body.append(dialog);
  dialog.showModal();
  if (danger) cancel.focus();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    });
  });
}
