// Stands in for the global in the bundle. wasm-bindgen wakes each task through it, and the runtime's own costs a call
// into C++ and a wrapper object each time.

/** @param {() => void} task */
export function queueMicrotask(task) {
  Promise.resolve().then(task);
}
