// The server's state, and the lists of what it holds.
import { choose, listen } from "./model.js";
import { follow, stateOf, update } from "./results.js";
import { byId, bytes, call, element, handler, json, tell } from "./server.js";

const PAUSE = 1500; // milliseconds
const shown = new Map();
const when = time => (time ? new Date(time).toLocaleString([], { dateStyle: "short", timeStyle: "short" }) : "");
const button = (text, action) => element("button", { onclick: handler(async () => (await action(), refresh())) }, text);
const post = (study, verb) => call(`studies/${study.id}/${verb}`, { method: "POST" });

const KINDS = {
  studies: study => ({
    facts: `${study.frequencies} frequencies`,
    actions: [
      button("Show", () => follow(study)),
      ...(["queued", "running"].includes(study.state) ? [button("Cancel", () => post(study, "cancel"))] : []),
      ...(["failed", "cancelled"].includes(study.state) ? [button("Resume", () => post(study, "resume"))] : []),
    ],
  }),
  operators: ({ shape, request, device, bytes: size }) => ({
    facts: `${shape.join(" × ")}, κ = ${+(request.wavenumber?.[0] ?? 0).toPrecision(5)}, ${bytes(size)} on ${device}`,
    actions: [],
  }),
  meshes: mesh => ({
    facts: mesh.error ? "" : `${mesh.element_count} elements`,
    actions: mesh.error ? [] : [button("Use", () => choose(mesh))],
  }),
};

function row(kind, record) {
  const { facts, actions } = KINDS[kind](record), name = record.label || record.name || record.id;
  const remove = button("Delete", () => confirm(`Delete ${name}?`) && call(`${kind}/${record.id}`, { method: "DELETE" }));
  const busy = ["building", "running"].includes(record.state) ? [element("progress", { value: record.progress }), " "] : [];
  const times = `used ${when(record.last_used)}` + (record.expires ? `, expires ${when(record.expires)}` : "");
  return element(
    "tr",
    { title: record.id },
    element("td", {}, name),
    element("td", {}, facts),
    element("td", { className: record.error ? "failed" : "" }, ...busy, record.error ?? stateOf(record) ?? ""),
    element("td", {}, times),
    element("td", { className: "actions" }, ...actions, remove),
  );
}

// Rows that have not changed stay, so that a click or the focus is not lost.
function list(kind, records) {
  const before = shown.get(kind) ?? new Map(), keyed = records.toReversed().map(record => [JSON.stringify(record), record]);
  const rows = new Map(keyed.map(([key, record]) => [key, before.get(key) ?? row(kind, record)]));
  for (const [key, old] of before) if (!rows.has(key)) old.remove();
  [...rows.values()].forEach((each, at) => each.isConnected || byId(kind).insertBefore(each, byId(kind).children[at] ?? null));
  shown.set(kind, rows);
}

async function refresh() {
  const status = await json("status"), lists = await Promise.all(Object.keys(KINDS).map(kind => json(kind)));
  byId("engine").textContent = `Version ${status.version}, ${status.engine}`;
  byId("gauge").value = status.memory.used / status.memory.limit;
  byId("memory").textContent = `${bytes(status.memory.used)} of ${bytes(status.memory.limit)}`;
  byId("queue").textContent =
    `Builds ${status.builds}, solves ${status.solves}, studies ${status.studies}` + (status.compiling ? "; compiling kernels" : "");
  Object.keys(KINDS).forEach((kind, number) => list(kind, lists[number]));
  await update(lists[0]);
}

listen(follow);
for (let failed = false; ; await new Promise(go => setTimeout(go, PAUSE))) {
  try {
    if (!document.hidden) await refresh();
    if (failed) tell("");
    failed = false;
  } catch (error) {
    tell(error.message);
    failed = true;
  }
}
