// Talking to the server. Every address is relative, so that it carries the page's token.

/** The server understood the request and said no. The message is a sentence for the user. */
export class Refusal extends Error {}

/** Send a request, and return its response unless that is a refusal. */
export async function ask(path, method = "GET", record = undefined) {
  const response = await fetch(path, { method, body: record && JSON.stringify(record) });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw new Refusal(error ?? "The server refused the request; open the address that deblur view printed.");
}

export async function askJson(...request) {
  return (await ask(...request)).json();
}

/** Send files. Unlike fetch, this reports its progress. The promise gives the answer, or null if aborted. */
export function upload(files, signal, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    const parts = files.flatMap(({ name, size }) => [["name", name], ["size", size]]);
    request.open("POST", `pictures?${new URLSearchParams(parts)}`);
    request.responseType = "json";
    request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onload = () =>
      request.status === 200 ? resolve(request.response) : reject(new Refusal(request.response?.error));
    request.onerror = () => reject(new Refusal("It could not be read or sent; check that it is a file."));
    request.onabort = () => resolve(null);
    signal.onabort = () => request.abort();
    request.send(new Blob(files));
  });
}

/**
 * Wrap an async function so that its calls run in turn, and of those that wait only the last one runs.
 * Each call gives the promise that all have run, which is also the wrapper's `busy` until then.
 */
export function latestOnly(send) {
  let waiting = null;
  async function drain() {
    try {
      while (waiting) {
        const next = waiting;
        waiting = null;
        await send(...next);
      }
    } finally {
      call.busy = null;
    }
  }
  function call(...values) {
    waiting = values;
    return (call.busy ??= drain());
  }
  return call;
}

/** Let the browser save what the server answers. */
export async function download(path, name) {
  const address = URL.createObjectURL(await (await ask(path)).blob());
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
