declare module "#wasm" {
  export function fetch(request: Request, env: unknown, context: ExecutionContext): Promise<Response>;
  export function read(
    request: Request,
    env: unknown,
    context: ExecutionContext,
    outcome: PromiseWithResolvers<Response>,
  ): void;
  export function settle(place: number, ticket: number, isDone: boolean, text?: string): void;
  export function consume(env: unknown, deliveries: string): Promise<string>;
  export function coordinate(env: unknown, storage: DurableObjectStorage, command: string): string | undefined;
  export function tick(env: unknown, storage: DurableObjectStorage): Promise<void>;
}
