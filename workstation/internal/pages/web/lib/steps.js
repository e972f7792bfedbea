// The workstation words a next step for the command line too. A page names its own place instead.

/** Where a page does what a command does, by the command's first words. */
const places = Object.entries({
  "capture assign": "in the Held queue", "study withdraw": "by Withdraw", "study move": "by Move", "study conflicts": "under Merge review", "patient review": "under Merge review",
  "device token": "under Devices", "destination": "under Destinations", "consent record": "on the patient's page", "consent delegate": "on the patient's page",
  "consent": "under Consent", "hold": "under Holds and erasure", "erasure": "under Holds and erasure", "release": "under Releases", "explain": "in its Timeline",
});

/** @param {string} next */
export function nextStep(next) {
  const step = next.replace(/ (?:with|in|from) 'ringfence ([a-z -]+)'/g, (whole, /** @type {string} */ command) => {
    const place = places.find(([start]) => command.startsWith(start))?.[1];
    return place ? ` ${place}` : whole;
  });
  return !/(^|[\s'(])--[a-z]/.test(step) ? step : "tell whoever runs the workstation";
}
