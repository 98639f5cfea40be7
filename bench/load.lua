-- For wrk: a browser's headers, a new number for a * in the path, and the result as JSON.
wrk.headers["Accept"] = "image/avif,image/webp,*/*"
wrk.headers["Accept-Encoding"] = "gzip, br"
wrk.headers["Accept-Language"] = "en"
wrk.headers["Referer"] = "https://example.com/"
wrk.headers["User-Agent"] = "Mozilla/5.0"

local number = os.time() * 1000000

function request()
  number = number + 1
  return wrk.format(nil, (wrk.path:gsub("%*", string.format("%.0f", number))))
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests":%d,"errors":%d,"p50":%f,"p99":%f}', summary.requests,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000))
end
