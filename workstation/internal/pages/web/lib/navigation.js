// What has been opened, and how it was looked at. It is never sent or stored, and goes with the page at sign-out and lock.

/** The ids of the studies. @type {Set<string>} */
export const opened = new Set();

/** Where each series was left, by its id. @type {Map<string, { position: number, view: import("../viewer/stage.js").View }>} */
export const places = new Map();
