// Calls to the server that served this page.

const PATIENCE_SECONDS = 15;

/** Call an RPC such as "StoreService/GetArtefact". An aborted call never returns a reply. */
export async function call(rpc, request, token, signal) {
  if (/[^ -~]/.test(token)) throw new Error("The token has a character that no token can have.");
  const headers = { "content-type": "application/json" };
  if (token) headers.authorization = `Bearer ${token}`;
  const patience = AbortSignal.timeout(1000 * PATIENCE_SECONDS);
  let response, reply;
  try {
    // The path is relative, so that the page also works behind a proxy's prefix.
    response = await fetch(`emendo.v1.${rpc}`, {
      method: "POST",
      headers,
      body: JSON.stringify(request),
      signal: AbortSignal.any([signal, patience]),
    });
    reply = await response.json();
  } catch {
    if (patience.aborted) throw new Error(`The server took over ${PATIENCE_SECONDS} seconds.`);
    throw new Error(
      response ? `The reply was not emendo's (HTTP ${response.status}).` : "The server cannot be reached.",
    );
  }
  signal.throwIfAborted();
  if (response.ok) return reply;
  if (reply.code === "UNAUTHENTICATED") {
    throw new Error(token ? "The server does not know this token." : "This server needs a token.");
  }
  throw new Error(reply.message ?? `The call failed (HTTP ${response.status}).`);
}

/**
 * Return a function that runs tasks, of which only the newest counts. Starting one aborts the
 * signal of the one before, so a slow reply cannot overwrite a later one.
 */
export function newestOnly(onFailure) {
  let controller;
  return async (task, delay = 0) => {
    controller?.abort();
    const { signal } = (controller = new AbortController());
    await new Promise((resolve) => setTimeout(resolve, delay));
    try {
      signal.throwIfAborted();
      await task(signal);
    } catch (error) {
      if (!signal.aborted) onFailure(error);
    }
  };
}
