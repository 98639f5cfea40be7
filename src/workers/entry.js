// The module that the runtime loads. "#wasm" is what wasm-bindgen makes of the crate.
import { fetch } from "#wasm";

export default { fetch };
