// The platform calls that the Rust side makes, gathered so that each crosses the wasm boundary once.
// No decision is taken here.
export * from "./cache.js";
export * from "./engines.js";
export * from "./environment.js";
export * from "./exchange.js";
export * from "./gate.js";
export * from "./messages.js";
export * from "./r2.js";
