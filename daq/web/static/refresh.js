// Keeps a live view up to date, and says so when it cannot.

import { showView } from "./view.js";

const EVERY_MS = 5000;

export function keepFresh(afterwards) {
  async function refresh() {
    const busy = document.hidden || String(getSelection());
    if (document.querySelector("main[data-live]") && !busy) {
      const answered = await showView(location.search).then(() => true, () => false);
      document.body.classList.toggle("lost", !answered);
      afterwards();
    }
    setTimeout(refresh, EVERY_MS);
  }
  setTimeout(refresh, EVERY_MS);
}
