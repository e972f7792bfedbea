// What has been opened, and how it was looked at. It is never sent or stored, and goes with the page at sign-out and lock.

/** The ids of the studies. @type {Set<string>} */
export const opened = new Set();

/** Where each series was left, by pane and id. @type {Map<string, { position: number, posed?: string, view: import("../viewer/stage.js").View }>} */
export const places = new Map();

/** The marks that have been drawn or changed and not recorded, by study and by their own id. @type {Map<string, Map<string, API.Mark>>} */
export const unrecorded = new Map();

export const countUnrecorded = () => [...unrecorded.values()].reduce((total, marks) => total + marks.size, 0);
