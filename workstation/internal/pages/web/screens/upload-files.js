// Finds the files in what was dropped or chosen, and tells images from what else lies in a folder. Their names never leave the page.

/** @typedef {{ file: File, name: string, inFolder: boolean }} Picked */
/** @typedef {Picked & { kind?: "photo" | "dicom", skip?: string }} Sorted Without a kind, the workstation tells what it is. */

const readsAtOnce = 32;

/** @param {Iterable<File>} files @returns {Picked[]} */
export const chosenFiles = (files) => [...files].map((file) => ({ file, name: file.webkitRelativePath || file.name, inFolder: Boolean(file.webkitRelativePath) }));

/** @param {FileSystemEntry} entry @returns {AsyncGenerator<Picked>} */
async function* filesUnder(entry, inFolder = false) {
  if (entry.isFile) {
    yield { file: await new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject)), name: entry.fullPath.slice(1), inFolder };
    return;
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  // Each call gives a part of the folder.
  for (let part; (part = /** @type {FileSystemEntry[]} */ (await new Promise((resolve, reject) => reader.readEntries(resolve, reject)))).length;) {
    for (const child of part) yield* filesUnder(child, true);
  }
}

/** @param {DataTransfer} dropped */
export async function droppedFiles(dropped) {
  // The items are gone after the first wait.
  const items = [...dropped.items].filter(({ kind }) => kind === "file").map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const picked = [];
  for (const { entry, file } of items) {
    if (entry) for await (const one of filesUnder(entry)) picked.push(one);
    else if (file) picked.push(...chosenFiles([file]));
  }
  return picked;
}

/** @param {Picked} picked @returns {Promise<Sorted>} */
async function sortOne(picked) {
  const { file } = picked;
  if (/^(\._.*|\.ds_store|thumbs\.db|desktop\.ini|dicomdir)$/i.test(file.name)) return { ...picked, skip: "It is an index or a system file." };
  if (!file.size) return { ...picked, skip: "It is empty." };
  const start = await file.slice(0, 132).arrayBuffer().then((bytes) => String.fromCharCode(...new Uint8Array(bytes)), () => "");
  if (start.slice(128) === "DICM") return { ...picked, kind: "dicom" };
  if (/^(\xFF\xD8\xFF|\x89PNG|.{4}ftyp(hei|hev|mif1|msf1))/s.test(start)) return { ...picked, kind: "photo" };
  if (start.startsWith("PK\x03\x04")) return { ...picked, skip: "It is a ZIP file. Unpack it, and upload the folder." };
  // DICOM without its preamble begins with a tag of a low group.
  return !start || /^(DICM|[\x00-\x08]\x00|\x00[\x02\x08])/.test(start) ? picked : { ...picked, skip: "It is neither DICOM nor a photo." };
}

/** @param {Picked[]} picked */
export async function sorted(picked) {
  const all = /** @type {Sorted[]} */ ([]), byName = new Intl.Collator("en", { numeric: true });
  for (let i = 0; i < picked.length; i += readsAtOnce) all.push(...await Promise.all(picked.slice(i, i + readsAtOnce).map(sortOne)));
  // A disc's previews and logos name no one, so nothing could show that they are another patient's.
  if (all.some(({ kind, skip, inFolder }) => inFolder && kind !== "photo" && !skip)) {
    for (const one of all) if (one.inFolder && one.kind === "photo") one.skip = "A picture among scans is usually a preview. If it is wanted, choose it by itself.";
  }
  return all.sort((a, b) => byName.compare(a.name, b.name));
}
