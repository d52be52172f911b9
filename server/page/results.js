// One study's progress, plots and files.
import { byId, call, element, handler, json } from "./server.js";

const FIRST = ["response.png", "polar.png"];
let followed = null, drawn = "";

const fetched = async (id, name) =>
  URL.createObjectURL(await (await call(`studies/${id}/files/${encodeURIComponent(name)}`)).blob());

function saver(id, name) {
  const save = async () => {
    const href = await fetched(id, name);
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  return element("button", { onclick: handler(save) }, name);
}

export function stateOf(record) {
  if (record.queue_position) return `waiting, number ${record.queue_position}`;
  if (record.compiling) return "compiling kernels, this once";
  return ["building", "running"].includes(record.state) ? `${record.state}, ${Math.round(100 * record.progress)}%` : record.state;
}

export async function follow(record) {
  followed = record.id;
  await update([record]);
  byId("results").scrollIntoView({ block: "nearest" });
}

// `studies` are the listed records. The whole one is fetched only when it has changed.
export async function update(studies) {
  const listed = studies.find(each => each.id === followed);
  const now = JSON.stringify(listed && [listed.id, stateOf(listed), listed.progress, listed.expected_seconds]);
  byId("results").hidden = !listed;
  if (!listed || now === drawn) return;
  const study = await json(`studies/${listed.id}`), names = study.files.filter(name => !name.includes("/"));
  const pictures = new Set([...FIRST, ...names].filter(name => name.endsWith(".png") && names.includes(name)));
  const images = await Promise.all([...pictures].map(async alt => element("img", { alt, src: await fetched(study.id, alt) })));
  if (study.id !== followed) return;
  const expected = study.state === "running" && study.expected_seconds ? ` Expect about ${Math.ceil(study.expected_seconds)} s in all.` : "";
  byId("title").textContent = study.label || study.id;
  byId("summary").textContent =
    `${study.finished.length} of ${study.frequencies} frequencies: ${stateOf(study)}.${expected} ${study.error ?? ""}`;
  const warnings = [...new Set(study.finished.flatMap(each => each.warnings))].slice(0, 5);
  byId("warnings").replaceChildren(...warnings.map(text => element("li", {}, text)));
  for (const image of byId("plots").children) URL.revokeObjectURL(image.src);
  byId("plots").replaceChildren(...images);
  byId("files").replaceChildren(...names.map(name => saver(study.id, name)));
  drawn = now;
}
