// What the page in chromium.rs stores, and how it reports what it reads back.

const answer = (request) => new Promise((resolve, reject) => {
  request.onsuccess = () => resolve(request.result);
  request.onerror = () => reject(request.error);
});

async function change(name, work) {
  const db = await answer(indexedDB.open(name));
  const transaction = db.transaction(db.objectStoreNames, "readwrite", { durability: "strict" });
  work((store) => transaction.objectStore(store));
  await new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  }).finally(() => db.close());
}

async function upgrade(name, version, work) {
  const request = indexedDB.open(name, version);
  request.onupgradeneeded = () => work(request.result, request.transaction);
  (await answer(request)).close();
}

let seed = 1;
const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
const noise = (length) => Array.from({ length }, () => below(36).toString(36)).join("");
const anyKey = (depth = 0) => [
  () => (below(2000) - 1000) / 4,
  () => new Date(below(1e9) * 1000),
  () => ["a", "é", "🙂", "\uffee"][below(4)] + noise(below(200)),
  () => Uint8Array.from({ length: below(4) }, () => below(256)),
  () => Array.from({ length: below(3) }, () => anyKey(depth + 1)),
][below(depth < 2 ? 5 : 4)]();

async function values() {
  const child = { siblings: [] };
  const parent = { child };
  child.parent = parent;
  const buffer = Uint8Array.from([1, 2, 3, 4, 255, 254, 0, 60]).buffer;
  const canvas = new OffscreenCanvas(2, 1);
  canvas.getContext("2d").fillRect(0, 0, 1, 1);
  const files = new DataTransfer();
  files.items.add(new File(["listed"], "list.txt", { lastModified: 0 }));
  const pair = (algorithm, ...uses) => crypto.subtle.generateKey(algorithm, true, uses);
  const rsa = { name: "RSA-PSS", modulusLength: 1024, publicExponent: Uint8Array.of(1, 0, 1), hash: "SHA-256" };
  return {
    scalars: [null, undefined, true, 0, -7, 2 ** 31, 2 ** 53, 0.1, 1e300, 5e-324, NaN, -Infinity, "", "ü\n\u001b", "漢🙂"],
    integers: [0n, -1n, 2n ** 200n],
    boxed: [Object(1.5), Object("text"), Object(false), Object(3n)],
    dates: [new Date(-1), new Date("9999-12-31T23:59:59.999Z"), new Date(1e15), new Date(NaN)],
    patterns: [/a\/b/dgimsuy, /[é]/v],
    collections: [new Map([[{ k: 1 }, new Set([1, "1"])]]), { 0: "zero", 1.5: "half", "": "empty" }],
    arrays: [new Array(3).fill(7), [1, , 3], Object.assign([1], { more: 2 }), Object.assign([], { 4e9: 1 })],
    cycles: [parent, child, parent],
    views: [buffer, new Int16Array(buffer, 2, 2), new DataView(buffer, 6), new Float16Array(buffer, 6), new BigInt64Array(1).fill(-5n), new Float32Array([0.5])],
    growing: new Uint8Array(new ArrayBuffer(2, { maxByteLength: 8 })),
    error: new RangeError("too far", { cause: { code: 7 } }),
    blobs: [new Blob(["plain"], { type: "text/plain" }), new Blob([buffer]), new Blob([]), files.files, "after"],
    geometry: [new DOMPoint(1, 2), new DOMRectReadOnly(1, 2, 3, 4), new DOMQuad(), new DOMMatrix(), new DOMMatrix().translate(0, 0, 1), "after"],
    images: [new ImageData(Uint8ClampedArray.of(9, 8, 7, 6), 1), canvas.transferToImageBitmap(), "after"],
    exception: [new DOMException("gone", "NotFoundError"), "after"],
    keys: [
      await pair({ name: "AES-GCM", length: 128 }, "encrypt"),
      await pair({ name: "HMAC", hash: "SHA-256" }, "sign"),
      (await pair(rsa, "sign", "verify")).publicKey,
      (await pair({ name: "ECDSA", namedCurve: "P-256" }, "sign")).privateKey,
      (await pair("Ed25519", "sign")).privateKey,
      await crypto.subtle.importKey("raw", buffer, "HKDF", false, ["deriveBits"]),
      await RTCPeerConnection.generateCertificate({ name: "ECDSA", namedCurve: "P-256" }),
      "after",
    ],
    compressed: "again and ".repeat(20000),
    inBlob: [noise(200000), new Blob(["beside a large value"])],
    compressedInBlob: noise(1000).repeat(10) + Array.from({ length: 400 }, () => noise(300).repeat(4)).join(""),
  };
}

async function fill() {
  Object.assign(localStorage, { "ключ": "café Zürich", draft: "Привет 🙂" });
  await upgrade("app", 1, (db) => {
    for (const name of ["values", "cleared", "dropped"]) db.createObjectStore(name);
    db.createObjectStore("mixed").createIndex("byTag", "tags", { multiEntry: true });
    db.createObjectStore("notes", { keyPath: "id" }).createIndex("byTitle", "title", { unique: true });
  });
  await upgrade("gone", 1, (db) => db.createObjectStore("things").put("of a deleted database", 1));
  const all = await values();
  await change("app", (store) => {
    for (const [key, value] of Object.entries(all)) store("values").put(value, key);
    for (let n = 0; n < 1500; n++) store("mixed").put({ n, tags: [anyKey(), below(20)].flat(3).filter((tag) => !ArrayBuffer.isView(tag)) }, anyKey());
    for (const id of [0, 1, 2, 3]) store("notes").put({ id, title: `note ${id}` });
    store("notes").put({ id: 4, title: "with a file", file: new Blob(["attached"]) });
    store("cleared").put("of a cleared store", 1);
    store("dropped").put("of a deleted store", 1);
  });
  return read();
}

async function remove() {
  localStorage.removeItem("draft");
  await change("app", (store) => {
    [-0, 2, 3].forEach((id) => store("notes").delete(id));
    store("notes").put({ id: 4, title: "with another file", file: new Blob(["replaced"]) });
    store("notes").put({ id: 5, title: "note 3" });
    store("cleared").clear();
  });
  // The request after the put makes Chromium write it, so that the abort has to undo it.
  await change("app", (store) => {
    store("notes").put({ id: 6, title: "never committed" });
    store("notes").count().onsuccess = (event) => event.target.transaction.abort();
  }).catch(() => {});
  await upgrade("app", 2, (db, transaction) => {
    db.deleteObjectStore("dropped");
    transaction.objectStore("notes").createIndex("late", "id");
  });
  return read();
}

/** This starts a compaction, which erases deleted values unless the browser ends first. */
async function removeDatabase() {
  await answer(indexedDB.deleteDatabase("gone"));
  return read();
}

/** The manual's tagged form. Of what the page cannot see in full, it gives only the tag. */
async function tagged(value, path = []) {
  if (value === undefined) return { $undefined: 1 };
  if (typeof value === "bigint") return { $bigint: `${value}` };
  if (typeof value === "number" && !isFinite(value)) return { $number: `${value}` };
  if (value === null || typeof value !== "object") return value;
  if (path.includes(value)) return { $cycle: path.indexOf(value) + 1 };
  const inner = (it) => tagged(it, [value, ...path]);
  const list = (items) => Promise.all(Array.from(items, inner));
  const fields = async (names) => Object.fromEntries(await Promise.all(names.map(async (name) => [name, await inner(value[name])])));
  const type = value.constructor.name;
  switch (type) {
    case "Object": return fields(Object.keys(value));
    case "Array": return Object.keys(value).length === value.length ? list(value) : { $array: await fields(Object.keys(value)), length: value.length };
    case "FileList": return list(value);
    case "Number": case "String": case "Boolean": case "BigInt": return inner(value.valueOf());
    case "Date": return { $date: value.getUTCFullYear() <= 9999 ? value.toISOString() : await inner(+value) };
    case "RegExp": return { $regexp: `${value}` };
    case "Map": return { $map: await Promise.all([...value].map(list)) };
    case "Set": return { $set: await list(value) };
    case "ArrayBuffer": return { $buffer: [...new Uint8Array(value)] };
    case "DataView": return { $DataView: [...new Uint8Array(value.buffer, value.byteOffset)] };
    case "RangeError": return { $error: type, ...(await fields(["message", "stack", "cause"])) };
    case "Blob": case "File": {
      const text = await value.text();
      return { $blob: text.includes("\ufffd") ? null : text, type: value.type, size: value.size, name: value.name };
    }
    case "DOMPoint": return { $DOMPoint: await fields(["x", "y", "z", "w"]) };
    case "DOMRectReadOnly": return { $DOMRect: await fields(["x", "y", "width", "height"]) };
    case "DOMException": return { $DOMException: await fields(["name", "message"]) };
    case "ImageData": return { $ImageData: { width: value.width, data: { $buffer: [...value.data] } } };
    case "ImageBitmap": return { $ImageBitmap: await fields(["width", "height"]) };
    default: return { [`$${type}`]: ArrayBuffer.isView(value) ? Array.from(value, Number) : {} };
  }
}

/** The records by scanning, and how many of them lookups and the indexes find. */
async function read() {
  const db = await answer(indexedDB.open("app"));
  const databases = (await indexedDB.databases()).map((it) => it.name).sort();
  const report = { databases, local: { ...localStorage }, records: [], found: 0, indexed: {} };
  for (const name of ["values", "cleared", "dropped", "mixed", "notes"].filter((name) => db.objectStoreNames.contains(name))) {
    const store = db.transaction(name).objectStore(name);
    const indexed = [...store.indexNames].map(async (index) => [index, await tagged(await answer(store.index(index).getAllKeys()))]);
    const [keys, values] = await Promise.all([answer(store.getAllKeys()), answer(store.getAll())]);
    report.found += (await Promise.all(keys.map((key) => answer(store.count(key))))).filter(Boolean).length;
    Object.assign(report.indexed, Object.fromEntries(await Promise.all(indexed)));
    for (const [at, key] of keys.entries()) {
      report.records.push({ store_name: name, key: await tagged(key), value: await tagged(values[at]) });
    }
  }
  db.close();
  return report;
}
