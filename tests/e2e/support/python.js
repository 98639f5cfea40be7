import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { pythonTool } from "../../../scripts/test-tools.js";

/** Keeps AWS's tools from reading this machine's profiles or looking for its metadata service. */
export function awsEnvironment({ id, secret }) {
  return {
    PATH: process.env.PATH,
    AWS_ACCESS_KEY_ID: id,
    AWS_SECRET_ACCESS_KEY: secret,
    AWS_DEFAULT_REGION: "us-east-1",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
  };
}

/** Runs Python with `s3` set to a boto3 client of `endpoint`, and gives the JSON that it prints. */
export async function boto3(endpoint, key, code, env = {}) {
  const preamble = `
import boto3, botocore, json, sys
config = botocore.config.Config(signature_version="s3v4", s3={"addressing_style": "path"}, retries={"max_attempts": 0})
s3 = boto3.client("s3", endpoint_url=sys.argv[1], config=config)
`;
  const options = { env: { ...awsEnvironment(key), ...env } };
  const { stdout } = await promisify(execFile)(pythonTool("python"), ["-c", preamble + code, endpoint], options);
  return JSON.parse(stdout);
}
