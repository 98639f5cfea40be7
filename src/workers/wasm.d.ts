declare module "#wasm" {
  export const fetch: ExportedHandlerFetchHandler;
}
