
// The logs, the chart of the space, and the records.

/** @typedef {{file: string, standing: string, bytes: number, batches: number, puts: number, deletes: number, sequences: ?string}} Log */
/** @typedef {{name: string, count: number, bytes: number, live: number}} Group */
/** @typedef {{sequence: ?string, state: string, file: string, place: string, key: string, value: string, cut: number, error: ?string}} Row */
/** @typedef {{state: string, total: number, shown: number}} Tally */

const ROWS_AT_A_TIME = 200;
/** How many characters of a value show until it is unfolded. */
const FOLDED_LENGTH = 240;

/** @type {(count: number) => string} */
const grouped = (count) => count.toLocaleString("en");
/** @type {(count: number) => string} */
const recordCount = (count) => `${grouped(count)} ${count === 1 ? "record" : "records"}`;
/** @type {(id: string) => HTMLElement} */
const bodyOf = (id) => element(id).querySelector("tbody");

/** @type {(logs: Log[]) => void} */
function showLogs(logs) {
  element("no-logs").hidden = logs.length > 0;
  element("logs").hidden = !logs.length;
  for (const log of logs) {
    const numbers = [size(log.bytes), ...[log.batches, log.puts, log.deletes].map(grouped)];
    const row = make("tr", "");
    row.append(make("td", "", log.file), make("td", "", log.standing));
    row.append(...numbers.map((text) => make("td", "number", text)), make("td", "", log.sequences ?? ""));
    bodyOf("logs").append(row);
  }
}

/** @type {(groups: Group[]) => void} */
function showSpace(groups) {
  const largest = Math.max(1, ...groups.map((group) => group.bytes));
  for (const { name, count, bytes, live } of groups) {
    const bar = make("div", "bar");
    for (const [className, part] of [["", live], ["old", bytes - live]]) {
      const width = part ? `max(1px, ${(100 * part) / largest}%)` : "0";
      bar.appendChild(make("span", className)).style.width = width;
    }
    bar.title = `${size(live)} live, ${size(bytes - live)} not`;
    const label = Object.assign(make("div", "group", name), { title: name });
    element("space").append(label, bar, make("div", "faint number", `${size(bytes)}, ${recordCount(count)}`));
  }
}

/** `text`, with the first match of `pattern` marked. @type {(text: string, pattern: ?RegExp) => (string | HTMLElement)[]} */
function marked(text, pattern) {
  const match = pattern?.exec(text);
  if (!match) return [text];
  return [text.slice(0, match.index), make("mark", "", match[0]), text.slice(match.index + match[0].length)];
}

/** @type {(record: Row, pattern: ?RegExp) => HTMLElement} */
function drawRecord(record, pattern) {
  const [place, key, value] = [make("td", "place"), make("td", "bytes"), make("td", "bytes value")];
  place.append(...marked(record.place, pattern));
  key.append(...marked(record.key, pattern));
  if (record.error) value.append(make("div", "error", `Not decoded: ${record.error}`));
  const isLong = record.value.length > 2 * FOLDED_LENGTH;
  const start = isLong ? record.value.slice(0, FOLDED_LENGTH) : record.value;
  value.append(...marked(start, pattern));
  if (isLong) {
    const rest = value.appendChild(make("details", ""));
    rest.append(make("summary", "", "more"), ...marked(record.value, pattern));
    rest.open = !!pattern?.test(record.value) && !pattern.test(start);
  }
  if (record.cut) value.append(make("div", "warning", `${size(record.cut)} more is not in this page.`));
  const row = make("tr", "");
  row.append(make("td", "number", record.sequence ?? ""), make("td", record.state, record.state));
  row.append(make("td", "faint", record.file), place, key, value);
  return row;
}

/** @type {(contents: {records: Row[], states: Tally[], notes: string[]}) => void} */
function showRecords({ records, states, notes }) {
  const search = /** @type {HTMLInputElement} */ (element("search"));
  const state = /** @type {HTMLSelectElement} */ (element("state"));
  for (const tally of states) state.add(new Option(`${tally.state} (${grouped(tally.shown)})`, tally.state));
  const total = states.reduce((sum, tally) => sum + tally.total, 0);
  const cut = records.filter((record) => record.cut).length;
  const warnings = [
    total > records.length && `${grouped(total - records.length)} of ${recordCount(total)} are left out of this page, and so of its search. --limit adds more, and the other filters choose which.`,
    cut > 0 && `Only the start of ${recordCount(cut)} is here to be searched. --grep searches everything.`,
  ];
  element("notes").append(...warnings.filter(Boolean).map((text) => make("p", "warning", text)));
  element("notes").append(...notes.map((note) => make("p", "faint", `Note: ${note}.`)));
  element("records").classList.toggle("placeless", records.every((record) => !record.place));

  /** @type {(count: number) => void} */
  const draw = (count) => {
    const pattern = search.value ? new RegExp(search.value.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "iu") : null;
    const found = records.filter(
      (record) => (!state.value || record.state === state.value) && (!pattern || [record.place, record.key, record.value].some((text) => pattern.test(text))),
    );
    bodyOf("records").replaceChildren(...found.slice(0, count).map((record) => drawRecord(record, pattern)));
    element("found").textContent = found.length > count ? `the first ${grouped(count)} of ${recordCount(found.length)}` : recordCount(found.length);
    element("more").hidden = found.length <= count;
    element("more").onclick = () => draw(2 * count);
  };
  search.oninput = state.onchange = () => draw(ROWS_AT_A_TIME);
  draw(ROWS_AT_A_TIME);
}

element("logs-section").hidden = !data.logs;
element("space-section").hidden = element("records-section").hidden = !data.contents;
if (data.logs) showLogs(data.logs);
if (data.contents) {
  showSpace(data.contents.space);
  showRecords(data.contents);
}
