// @ts-check
// The same, signing with aws4fetch. One client is kept, so that it too derives its key once a day.
import { AwsClient } from "aws4fetch";
import { fallingBack } from "./plain.js";

const client = new AwsClient({ accessKeyId: "bench", secretAccessKey: "bench", service: "s3", region: "us-east-1" });

export default { fetch: fallingBack((url, init) => client.fetch(url, init)) };
