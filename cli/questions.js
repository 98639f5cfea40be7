import { createInterface } from "node:readline";
import { Complaint, print } from "./terminal.js";

/** @typedef {{ parse: (text: string) => string | undefined, fix: string }} Kind */

/** Asks at a terminal, or takes the answers from a pipe. */
export class Questions {
  /** @type {import("node:readline").Interface | undefined} */
  #terminal;
  /** @type {AsyncIterator<string> | undefined} */
  #lines;

  /**
   * A flag's value, or else the first good answer to a question.
   * @param {string} name
   * @param {string | undefined} given
   * @param {Kind} kind
   * @param {string} question
   * @returns {Promise<string>}
   */
  async settle(name, given, kind, question) {
    const text = given ?? (await this.ask(question));
    const value = text === undefined ? undefined : kind.parse(text.trim());
    if (value !== undefined) return value;
    if (text === undefined) throw new Complaint(`${name} is missing: ${kind.fix}`);
    if (given !== undefined || !process.stdin.isTTY) throw new Complaint(`${name}: ${kind.fix}`);
    print(`Please ${kind.fix}.`);
    return this.settle(name, given, kind, question);
  }

  /**
   * A yes or a no. An empty answer, or the end of the input, takes the default.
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
    // An iterator, because `question()` loses lines that are piped in ahead of it.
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
