// What the Rust side cannot leave to the `worker` crate. Each piece says why. No decision is taken here.
//
// An exception that is thrown into wasm breaks every request of the isolate. So each function that can fail is `async`,
// and rejects, or else `glue.rs` declares it with `catch`.
export { Body } from "./body.js";
export { framed } from "./framed.js";
export { headerLines, respond } from "./messages.js";
export { Pipe } from "./pipe.js";
export { withStorageClass } from "./r2.js";
export { Scanner } from "./scanner.js";
export { Spool } from "./spool.js";
export { transaction } from "./storage.js";
export { Verifier } from "./verifier.js";
export { haveSameSettings } from "./settings.js";
