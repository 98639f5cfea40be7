declare module "#wasm" {
  export function fetch(request: Request, env: unknown, context: ExecutionContext): Promise<Response>;
}
