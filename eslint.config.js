import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["build", "target", "**/.wrangler"] },
  js.configs.recommended,
  { files: ["**/*.jsx"], languageOptions: { parserOptions: { ecmaFeatures: { jsx: true } } } },
  { ignores: ["src/**"], languageOptions: { globals: globals.node } },
  {
    files: ["src/workers/**", "cli/dev/entry.js"],
    languageOptions: {
      globals: { ...globals.serviceworker, FixedLengthStream: "readonly", IdentityTransformStream: "readonly" },
    },
  },
  {
    files: ["tests/e2e/support/edge/**"],
    languageOptions: { globals: { ...globals.serviceworker, scheduler: "readonly" } },
  },
  {
    files: ["src/api/admin/page/**", "tests/e2e/{admin-page,browser,forks,forms}.test.js"],
    languageOptions: { globals: globals.browser },
  },
];
