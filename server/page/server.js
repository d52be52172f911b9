// Calls to the server, and the few helpers that all parts use. Text from outside only ever becomes a text node.
export const byId = id => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function bytes(count) {
  const unit = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 4);
  return `${+(count / 1024 ** unit).toPrecision(3)} ${["B", "KiB", "MiB", "GiB", "TiB"][unit]}`;
}

export function tell(problem) {
  Object.assign(byId("problem"), { textContent: problem, hidden: !problem });
}

// An event handler whose failure is shown.
export const handler = action => async event => {
  tell("");
  try {
    await action(event);
  } catch (error) {
    tell(error.message);
  }
};

let asking = null;

function askForKey() {
  return (asking ??= new Promise(answer => {
    byId("refusal").textContent = sessionStorage.dh2Key ? "The server refused that key." : "This server needs a key.";
    byId("ask").onclose = () => {
      sessionStorage.dh2Key = byId("key").value.trim();
      byId("key").value = "";
      asking = null;
      answer();
    };
    byId("ask").showModal();
  }));
}

// Paths are relative, so that the page works under any prefix.
export async function call(path, options = {}) {
  for (;;) {
    const key = sessionStorage.dh2Key ?? "";
    const inBytes = String.fromCharCode(...new TextEncoder().encode(key));
    const headers = key ? { Authorization: `Bearer ${inBytes}` } : {};
    const response = await fetch(`v1/${path}`, { ...options, headers }).catch(() => {
      throw new Error("The server cannot be reached.");
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw new Error(problem.detail ?? `The server answered ${response.status}.`);
    }
    if (key === (sessionStorage.dh2Key ?? "")) await askForKey();
  }
}

export const json = async (path, options) => (await call(path, options)).json();
