// The module that the runtime loads. "#wasm" is what wasm-bindgen makes of the crate.
import { fetch } from "#wasm";

/** @type {ExportedHandler} */
export default {
  fetch(request, env, context) {
    const response = fetch(request, env, context);
    // A request that ends with its visitor's departure would leave its task in wasm memory for good.
    context.waitUntil(response);
    return response;
  },
};
