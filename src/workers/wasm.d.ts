declare module "#wasm" {
  export function fetch(request: Request, env: unknown, context: object): Promise<Response>;
  export function warmUp(env: unknown): void;
  export function consume(env: unknown, bodies: string[], attempts: Uint32Array): Promise<Uint8Array>;
  export function coordinate(env: unknown, state: DurableObjectState, command: string): Promise<string | undefined>;
  export function keepUsage(env: unknown, state: DurableObjectState, command: string): Promise<string | undefined>;
  export function tick(env: unknown, state: DurableObjectState): Promise<void>;
}
