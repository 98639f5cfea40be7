/**
 * A binding whose new objects get a storage class, for which the `worker` crate has no option.
 * @param {R2Bucket} bucket
 * @param {string} storageClass
 * @returns {Pick<R2Bucket, "put" | "createMultipartUpload">}
 */
export const withStorageClass = (bucket, storageClass) => ({
  put: (key, value, /** @type {R2PutOptions | undefined} */ options) =>
    bucket.put(key, value, { ...options, storageClass }),
  createMultipartUpload: (key, options) => bucket.createMultipartUpload(key, { ...options, storageClass }),
});
