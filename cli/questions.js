import { createInterface } from "node:readline";
import { UserError, print } from "./terminal.js";

/** @typedef {{ parse: (text: string) => string | undefined, fix: string, atEndOfInput?: string }} Kind */

/** Asks at a terminal, or takes the answers from a pipe. */
export class Questions {
  /** @type {import("node:readline").Interface | undefined} */
  #terminal;
  /** @type {AsyncIterator<string> | undefined} */
  #lines;

  /**
   * Returns a flag's value. If the flag was not given, this asks the question and returns the first valid answer.
   * @param {string} name
   * @param {string | undefined} given
   * @param {Kind} kind
   * @param {string} question
   * @returns {Promise<string>}
   */
  async valueOrAsk(name, given, kind, question) {
    const text = given ?? (await this.ask(question)) ?? kind.atEndOfInput;
    const value = text === undefined ? undefined : kind.parse(text.trim());
    if (value !== undefined) return value;
    if (text === undefined) throw new UserError(`${name} is missing: ${kind.fix}`);
    if (given !== undefined || !process.stdin.isTTY) throw new UserError(`${name}: ${kind.fix}`);
    print(`Please ${kind.fix}.`);
    return this.valueOrAsk(name, given, kind, question);
  }

  /**
   * Asks for a yes or a no. An empty answer, or the end of the input, takes the default.
   * @param {string} question
   * @param {boolean} byDefault
   * @returns {Promise<boolean>}
   */
  async askYesOrNo(question, byDefault) {
    const defaultWord = byDefault ? "yes" : "no";
    const answer = (await this.ask(`${question} (yes/no, empty for ${defaultWord})`))?.trim().toLowerCase();
    if (!answer) return byDefault;
    if (/^(y(es)?|no?)$/.test(answer)) return answer.startsWith("y");
    if (process.stdin.isTTY) {
      print("Please write yes or no.");
      return this.askYesOrNo(question, byDefault);
    }
    // A script may pipe in a spare answer, for an earlier question that its buckets did not need.
    print(`warning: that is neither yes nor no, so the answer is ${defaultWord}.`, process.stderr);
    return byDefault;
  }

  /** @param {string} question */
  async ask(question) {
    this.#terminal ??= createInterface({ input: process.stdin, output: process.stdout }).on("SIGINT", () =>
      process.exit(130),
    );
    // The lines come from an iterator, because `question()` loses those that are piped in before it is called.
    this.#lines ??= this.#terminal[Symbol.asyncIterator]();
    this.#terminal.setPrompt(`${question} `);
    if (!process.stdin.readableEnded) this.#terminal.prompt();
    const { value } = await this.#lines.next();
    if (value === undefined || !process.stdin.isTTY) print("");
    return /** @type {string | undefined} */ (value);
  }

  close() {
    this.#terminal?.close();
  }
}
