// The part of the address after #, which names a page and its settings, so each view has a link.

import { withQuery } from "./api.js";

export const link = (path, settings) => withQuery(`#/${path}`, settings);

export function address() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)/);
  return { path, settings: Object.fromEntries(new URLSearchParams(query)) };
}

/** Change some of the present page's settings, and note them in the address. */
export function remember(settings, changes) {
  history.replaceState(null, "", link(address().path, Object.assign(settings, changes)));
}
