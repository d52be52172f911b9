// From a dropped file, through a condition for each part, to a posted study.
import { bounds, colourOf, show } from "./body.js";
import { byId, call, element, handler, json } from "./server.js";

const SOUND_SPEED = { air: 343, water: 1481 }, PER_WAVELENGTH = 6, MOST_PARTS = 200;
const CONDITIONS = {
  hard: { make: () => "hard" },
  soft: { make: () => "soft" },
  velocity: { unit: "m/s", example: "0.001", make: value => ({ velocity: complex(value) }) },
  acceleration: { unit: "m/s²", example: "100", make: value => ({ acceleration: complex(value) }) },
  pressure: { unit: "Pa", example: "1", make: value => ({ pressure: complex(value) }) },
  impedance: { unit: "Pa·s/m: re, im", example: "830, 0", make: value => ({ impedance: complex(value) }) },
  fluid: {
    unit: "m/s, kg/m³",
    example: "343, 1.204",
    make: ([sound_speed, density]) => ({ fluid: { sound_speed, density } }),
  },
};
const DRIVEN = ["velocity", "acceleration", "pressure"];
const form = byId("case"), fields = form.elements;
let chosen = null, dropped = null, conditions = [];

const complex = value => (value.length === 1 ? value[0] : value);
const rounded = x => +x.toPrecision(3);

function numbers(input, what) {
  const values = input.value.trim().split(/[\s,;]+/).map(word => (word ? Number(word) : NaN));
  if (!values.every(Number.isFinite)) throw new Error(`${what} must be numbers with commas between, not “${input.value}”.`);
  return values;
}

function partRow(name, count, colour) {
  const kind = element("select", { ariaLabel: "Condition" }, ...Object.keys(CONDITIONS).map(each => element("option", {}, each)));
  const value = element("input", { hidden: true, ariaLabel: "Value" }), unit = element("span", {});
  const swatch = element("span", { className: "swatch" });
  swatch.style.background = `rgb(${colour})`;
  kind.onchange = () => {
    const { example = "", unit: text = "" } = CONDITIONS[kind.value];
    Object.assign(value, { value: example, hidden: !example });
    unit.textContent = ` ${text}`;
    if (DRIVEN.includes(kind.value)) fields.source.value = "";
  };
  conditions.push({ name, kind, value });
  const cells = [[swatch, name ?? "The whole body"], [String(count)], [kind], [value, unit]];
  return element("tr", {}, ...cells.map(cell => element("td", {}, ...cell)));
}

export async function choose(record) {
  const mesh = await json(`meshes/${record.id}/arrays`), { centre, sides } = bounds(mesh.vertices), edge = record.report.edge_length.max;
  const parts = Object.entries(mesh.parts ?? {}).slice(0, MOST_PARTS), flat = record.dimension === 2;
  const highest = SOUND_SPEED.air / PER_WAVELENGTH / edge, ahead = flat ? [1, 0] : [0, 0, 1];
  (chosen = record), (conditions = []);
  show(byId("body"), mesh);
  byId("facts").textContent =
    `${record.name}: ${record.element_count} elements, ${sides.map(rounded).join(" × ")} m. ` +
    `In air it resolves up to ${rounded(highest)} Hz.`;
  byId("notes").replaceChildren(...record.report.warnings.map(text => element("li", {}, text)));
  const rows = parts.map(([name, members], part) => partRow(name, members.length, colourOf(part)));
  byId("parts").replaceChildren(...(rows.length ? rows : [partRow(null, record.element_count, colourOf(-1))]));
  const microphone = centre.map((x, k) => +(x + ahead[k] * Math.max(1, 2 * Math.hypot(...sides))).toFixed(3));
  const defaults = {
    source: "direction", place: ahead.map(x => 0 - x).join(", "), from: rounded(highest / 20), to: rounded(highest),
    microphone: microphone.join(", "), front: ahead.join(", "), side: flat ? "0, 1" : "1, 0, 0", label: record.name.slice(0, 200),
  };
  for (const [name, value] of Object.entries(defaults)) fields[name].value = value;
  for (const axis of "xyz") fields[axis].checked = false;
  form.querySelector(".spatial").hidden = flat;
  form.hidden = false;
}

// Another unit reads the same file again, in the place of its first upload.
async function upload(file) {
  const before = dropped?.file === file ? dropped.id : null;
  byId("facts").textContent = `Reading ${file.name}…`;
  try {
    const query = new URLSearchParams({ name: file.name, scale: byId("scale").value });
    const record = await json(`meshes?${query}`, { method: "POST", body: file });
    dropped = { file, id: record.id };
    await choose(record);
  } catch (error) {
    byId("facts").textContent = "";
    throw error;
  }
  if (before) await call(`meshes/${before}`, { method: "DELETE" });
}

function described() {
  const medium = fields.medium.value, [from, to, count] = ["from", "to", "count"].map(name => +fields[name].value);
  const given = conditions
    .filter(({ kind }) => kind.value !== "hard")
    .map(({ name, kind, value }) => [name, CONDITIONS[kind.value].make(value.hidden || numbers(value, `The ${kind.value}`))]);
  const max_edge = fields.refine.checked ? (1.01 * SOUND_SPEED[medium]) / PER_WAVELENGTH / to : null;
  const polar = { front: numbers(fields.front, "The polar's front"), side: numbers(fields.side, "The polar's side") };
  return {
    label: fields.label.value,
    mesh: { id: chosen.id, max_edge },
    frequencies: { from, to, count, spacing: "log" },
    medium,
    reference: medium === "water" ? 1e-6 : 20e-6,
    interior: fields.interior.checked,
    mirrors: [..."xyz"].filter(axis => fields[axis].checked).map(axis => ({ axis })),
    ...(given[0]?.[0] === null ? { boundary: given[0][1] } : { parts: Object.fromEntries(given) }),
    sources: fields.source.value ? { source: { [fields.source.value]: numbers(fields.place, "The source") } } : {},
    microphones: { microphone: numbers(fields.microphone, "The microphone") },
    polar: fields.interior.checked ? null : polar,
  };
}

// `started` gets each study that is posted.
export function listen(started) {
  byId("file").onchange = handler(({ target }) => target.files[0] && upload(target.files[0]));
  byId("scale").onchange = handler(() => dropped && dropped.id === chosen?.id && upload(dropped.file));
  for (const kind of ["dragover", "dragleave", "drop"])
    document.addEventListener(kind, event => {
      event.preventDefault();
      document.body.classList.toggle("dragging", kind === "dragover");
    });
  document.addEventListener("drop", handler(({ dataTransfer }) => dataTransfer.files[0] && upload(dataTransfer.files[0])));
  form.onsubmit = handler(async event => {
    event.preventDefault();
    byId("run").disabled = true;
    try {
      await started(await json("studies", { method: "POST", body: JSON.stringify(described()) }));
    } finally {
      byId("run").disabled = false;
    }
  });
}
