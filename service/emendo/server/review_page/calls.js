// Requests to the server.

const random = crypto.getRandomValues(new Uint32Array(4));
export const who = {
  page: Array.from(random, (part) => part.toString(16)).join(""),
  clerk: sessionStorage.getItem("clerk") ?? "",
  token: sessionStorage.getItem("token") ?? "",
};

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export async function call(name, body = {}) {
  const headers = { "content-type": "application/json" };
  if (who.token) headers.authorization = `Bearer ${who.token.replace(/[^!-~]/g, "?")}`;
  let response, reply;
  try {
    response = await fetch(`api/${name}`, {
      method: "POST",
      headers,
      body: JSON.stringify({ page: who.page, clerk: who.clerk, ...body }),
      keepalive: name === "leave",
      signal: AbortSignal.timeout(60_000),
    });
    reply = await response.json();
  } catch {
    const lost = name === "decide" ? "This decision may not be saved. Earlier ones are safe. " : "";
    throw new Refusal(`The server does not answer. ${lost}Try again when it is back.`, 0);
  }
  if (!response.ok) throw new Refusal(reply.message, response.status);
  return reply;
}
