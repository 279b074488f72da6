// The levels, at any edit of the MANIFEST.

/** @typedef {{level: number, number: number, bytes: number, first: number, last: number, born?: number, died?: number}} Table */
/** @typedef {{counters: string, removed: [number, number][], added: Table[]}} Edit */

/** @type {{comparator: ?string, keys: string[], edits: Edit[]}} */
const { comparator, keys, edits } = data.levels;
const slider = /** @type {HTMLInputElement} */ (element("slider"));

/** Each stay of a table in a level, from the edit that added it to the one that removed it. @type {Table[]} */
const stays = [];
/** @type {Map<string, Table>} */
const present = new Map();
edits.forEach((edit, index) => {
  for (const [level, number] of [...edit.removed, ...edit.added.map((t) => [t.level, t.number])]) {
    const stay = present.get(`${level}/${number}`);
    if (stay) stay.died ??= index + 1;
  }
  for (const table of edit.added) {
    table.born = index + 1;
    present.set(`${table.level}/${table.number}`, table);
    stays.push(table);
  }
});
const deepest = stays.reduce((level, table) => Math.max(level, table.level), 0);

/** @type {(count: number) => string} */
const counted = (count) => `${count} ${count === 1 ? "table" : "tables"}`;
/** @type {(tables: Table[]) => string} */
const summary = (tables) => `${counted(tables.length)}, ${size(tables.reduce((sum, t) => sum + t.bytes, 0))}`;
/** Under another comparator the first key may have the higher rank. @type {(table: Table) => [number, number]} */
const span = (table) => [Math.min(table.first, table.last), Math.max(table.first, table.last)];

/**
 * Where each key's stretch begins, from 0 to 1, and where the last one ends. Real keys cluster too
 * tightly to be drawn by their bytes, so a stretch is as wide as the sorted levels have data in it.
 * @type {number[]}
 */
const places = (() => {
  const [density, cover] = [new Float64Array(keys.length + 1), new Float64Array(keys.length + 1)];
  for (const table of stays.filter((table) => table.level > 0)) {
    const [low, high] = span(table);
    const share = table.bytes / (high - low + 1);
    density[low] += share;
    density[high + 1] -= share;
    cover[low]++;
    cover[high + 1]--;
  }
  let [bytes, tables] = [0, 0];
  const weights = keys.map((_, rank) => Math.max(0, (bytes += density[rank])) / Math.max(1, (tables += cover[rank])));
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  // A tenth is shared evenly, for the keys that only level 0 has.
  const floor = (total || 1) / 9 / keys.length;
  let end = 0;
  return [0, ...weights.map((weight) => (end += weight + floor))].map((place) => place / (end || 1));
})();

/** @type {(edit: Edit) => string} */
function describe({ added, removed }) {
  /** @type {(levels: number[]) => string} */
  const named = (levels) => `level ${[...new Set(levels)].sort().join(" and ")}`;
  const from = named(removed.map(([level]) => level));
  const to = named(added.map((table) => table.level));
  const gone = new Set(removed.map(([, number]) => number));
  if (!added.length) return removed.length ? `removes ${counted(removed.length)} from ${from}` : "changes no table";
  if (!removed.length) return `adds ${summary(added)}, to ${to}`;
  if (added.every((table) => gone.has(table.number))) return `moves ${summary(added)}, from ${from} to ${to}`;
  return `compacts ${counted(removed.length)} of ${from} into ${summary(added)}, in ${to}`;
}

/** @type {[Table, HTMLElement][]} */
let drawn = [];

/** @type {(table: ?Table, box?: HTMLElement) => void} */
function point(table, box) {
  const details = element("details");
  details.hidden = !table;
  for (const [other, otherBox] of drawn) {
    const overlaps = !!table && other !== table && span(other)[0] <= span(table)[1] && span(table)[0] <= span(other)[1];
    otherBox.classList.toggle("below", overlaps);
  }
  if (!table) return;
  details.textContent = [
    `table ${table.number}, level ${table.level}, ${size(table.bytes)}`,
    `first  ${keys[table.first]}`,
    `last   ${keys[table.last]}`,
    `added by edit ${table.born}` + (table.died ? `, removed by edit ${table.died}` : ""),
  ].join("\n");
  const place = box.getBoundingClientRect();
  details.style.left = "0";
  details.style.left = `${Math.max(0, Math.min(place.left, document.body.clientWidth - details.offsetWidth - 8))}px`;
  details.style.top = `${place.bottom + window.scrollY + 6}px`;
}

/** @type {(level: number, tables: Table[], at: number) => HTMLElement} */
function drawLevel(level, tables, at) {
  const label = make("div", "name", `Level ${level}`);
  label.append(make("span", "", tables.length ? summary(tables) : "empty"));
  const lane = make("div", "lane");
  // The tables of level 0 overlap, so each has a row, the newest on top.
  const rows = level === 0 ? Math.max(tables.length, 1) : 1;
  const height = Math.max(9, Math.floor(36 / rows));
  lane.style.height = `${rows * height + 4}px`;
  tables.sort((a, b) => (level === 0 ? b.number - a.number : a.first - b.first)).forEach((table, row) => {
    const [low, high] = span(table);
    const width = 100 * (places[high + 1] - places[low]);
    const box = make("div", table.born === at ? "table added" : "table", width > 3 && height > 14 ? `${table.number}` : "");
    box.tabIndex = 0;
    box.ariaLabel = `table ${table.number}`;
    Object.assign(box.style, {
      left: `${100 * places[low]}%`,
      width: `${width}%`,
      top: `${2 + (level === 0 ? row * height : 0)}px`,
      height: `${height - 1}px`,
    });
    box.onmouseenter = box.onfocus = () => point(table, box);
    box.onmouseleave = box.onblur = () => point(null);
    drawn.push([table, box]);
    lane.append(box);
  });
  const row = make("div", "level");
  row.append(label, lane);
  return row;
}

/** @type {(at: number) => void} */
function show(at) {
  at = Math.max(1, Math.min(edits.length, at));
  slider.value = `${at}`;
  const tables = stays.filter((table) => table.born <= at && at < (table.died ?? Infinity));
  const isBytewise = !comparator || comparator === "leveldb.BytewiseComparator";
  element("totals").textContent = summary(tables) + (isBytewise ? "" : `. Ordered by ${comparator}, and drawn in byte order.`);
  const edit = edits[at - 1];
  element("change").replaceChildren(
    make("b", "", edit ? `Edit ${at} of ${edits.length} ${describe(edit)}.` : "The MANIFEST has no edits."),
    make("br", ""),
    make("span", "faint", edit?.counters),
  );
  drawn = [];
  point(null);
  const levels = Array.from({ length: deepest + 1 }, (_, level) => tables.filter((table) => table.level === level));
  element("levels").replaceChildren(...levels.map((tables, level) => drawLevel(level, tables, at)));
}

element("levels-section").hidden = !edits.length;
const ticks = Math.min(5, keys.length);
for (let tick = 0; tick < ticks; tick++) {
  const rank = places.findLastIndex((place) => place <= tick / Math.max(ticks - 1, 1));
  element("ticks").append(make("span", "", keys[Math.min(rank, keys.length - 1)]));
}
slider.max = `${edits.length}`;
slider.oninput = () => show(slider.valueAsNumber);
element("back").onclick = () => show(slider.valueAsNumber - 1);
element("forward").onclick = () => show(slider.valueAsNumber + 1);
show(Math.floor(Number(location.hash.slice(1))) || edits.length);
