// How a study gets to OHIF's tab without being in an address or in storage: that has a random word, the name of a channel to ask on.
import { is, newID, session } from "../lib/api.js";
import { button } from "../lib/widgets.js";

const answerMillis = 3000;

/** @param {string} uid */
function openInOHIF(uid) {
  const channel = new BroadcastChannel(newID());
  channel.onmessage = () => {
    channel.postMessage(uid);
    channel.close();
  };
  open(`/ohif/#${channel.name}`, "_blank", "noopener");
}

/** There is none where OHIF is not served, or for what is not DICOM. @param {API.WorklistItem} study @param {string} what */
export const ohifButton = ({ uid }, what) =>
  session.ohif && uid && is("admin", "clinician") && button("OHIF", () => openInOHIF(uid), "", { "aria-label": `Open ${what} in OHIF` });

/** Returns the UID of the study that this tab was opened for, if any. @returns {Promise<string | undefined>} */
export function askForStudy() {
  const name = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
  return new Promise((resolve) => {
    if (!/^[0-9a-f]{32}$/.test(name)) return resolve(undefined);
    const channel = new BroadcastChannel(name);
    channel.onmessage = ({ data }) => resolve(data);
    channel.postMessage("");
    setTimeout(resolve, answerMillis);
  });
}
