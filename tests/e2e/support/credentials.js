/** The credentials that every test bucket knows. `limited` may do what the test's policy allows. */
export const credentials = {
  writer: { accessKeyId: "writer", secretAccessKey: "writer-secret-0123456789" },
  reader: { accessKeyId: "reader", secretAccessKey: "reader-secret-0123456789" },
  limited: { accessKeyId: "limited", secretAccessKey: "limited-secret-0123456789" },
};

/** Returns the Worker's variables for a bucket that it reaches with the given credential. */
export function signedBucket(name, url, { accessKeyId, secretAccessKey }) {
  return {
    [`${name}_BUCKET_URL`]: url,
    [`${name}_ACCESS_KEY_ID`]: accessKeyId,
    [`${name}_SECRET_ACCESS_KEY`]: secretAccessKey,
  };
}
