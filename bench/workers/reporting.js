// @ts-check
// Stands for many isolates: each request sends the release build's Durable Object the counts of one. The path is the number
// of different keys that the isolate has borrowed.
export { Usage } from "../../build/index.js";

export default {
  /**
   * @param {Request} request
   * @param {{ USAGE: { getByName(name: string): { command(text: string): Promise<string> } } }} env
   */
  async fetch(request, env) {
    const keyCount = Number(new URL(request.url).pathname.slice(1));
    const keys = Array.from({ length: keyCount }, () => `photos/2026/${Math.floor(Math.random() * 1e6)}.jpg`);
    const borrowed = Object.fromEntries(keys.map((key) => [`/${key}`, { key, count: 1, host: "media.example.com" }]));
    const hours = { [Math.floor(Date.now() / 3_600_000)]: { requests: { fallback: keyCount } } };
    const answer = await env.USAGE.getByName("usage").command(JSON.stringify({ Add: { hours, borrowed } }));
    return new Response(null, { status: answer === "null" ? 204 : 500 });
  },
};
