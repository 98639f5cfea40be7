/**
 * Runs `work` in one transaction, and rolls that back if it gives false. The runtime rolls back only for an exception,
 * and wasm must not throw one.
 * @param {DurableObjectStorage} storage
 * @param {() => boolean} work
 */
export function transaction(storage, work) {
  storage.transactionSync(() => {
    if (!work()) throw new Error("the transaction was rolled back");
  });
}
