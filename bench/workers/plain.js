// @ts-check
// The JavaScript Worker that this one replaces: main, then the fallback.

/**
 * @param {(url: string, init: RequestInit) => Promise<Response>} ask
 * @returns {(request: Request, env: Record<string, string>) => Promise<Response>}
 */
export const fallingBack = (ask) => async (request, env) => {
  const { pathname } = new URL(request.url);
  const headers = new Headers();
  for (const name of ["range", "if-range", "if-none-match", "if-modified-since", "origin"]) {
    const value = request.headers.get(name);
    if (value) headers.set(name, value);
  }

  const init = { method: request.method, headers, cache: /** @type {const} */ ("no-store") };
  let source = "main";
  let found = await ask(env.MAIN_BUCKET_URL + pathname, init);
  if (found.status === 403 || found.status === 404) {
    source = "fallback";
    found = await ask(env.READONLY_BUCKET_URL + pathname, init);
  }
  const response = new Response(found.body, found);
  response.headers.set("x-served-from", source);
  return response;
};

export default { fetch: fallingBack((url, init) => fetch(url, init)) };
