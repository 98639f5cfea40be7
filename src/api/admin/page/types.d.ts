// The admin API's answers, as far as the page reads them.

export interface About {
  version: string;
  has_migration: boolean;
  has_usage: boolean;
  can_reset: boolean;
  tenant_hosts: string[];
  timeout_ms: number;
}

export interface Health {
  ok: boolean;
  problems: string[];
  not_tried: number;
}

export interface Check {
  buckets: (Record<"name" | "kind" | "status" | "finding" | "address" | "prefix", string> & {
    ms: number;
    tenant?: string;
    mend: string | null;
  })[];
  problems: string[];
  warnings: string[];
  routes: { summary: string; access: string }[];
  settings: Record<string, unknown>;
  cursor: string | null;
}

export type Requests = Record<"main" | "fallback" | "missing" | "failed", number>;
export type RankedKey = { key: string; count: number; host: string; s3_bucket?: string };

export interface Usage {
  days: number;
  since: string;
  requests: Requests;
  bytes: { buckets: Record<string, number>; saved_by_cache: number };
  hours: { hour: string; requests: Requests }[];
  top_missing: RankedKey[];
  top_borrowed: RankedKey[];
  last_fallback_hit: string | null;
}

export interface Explanation {
  status: number;
  reason: string;
  hint: string | null;
  served_by: string | null;
  cache_status: string | null;
  key: string | null;
  access: string | null;
  route: { number: number | null; tenant: string | null } | null;
  buckets: { name: string; ms: number; outcome: string; stored_key: string; size: number | null; fault?: string }[];
}

export interface Fork {
  tenant: string;
  host: string;
  size: number;
}

export interface FileEntry {
  key: string;
  size: number;
  change: string | null;
  bucket?: string;
}

export interface Change extends FileEntry {
  version: string;
  last_copy?: boolean;
}

/** What has been read of a list that comes in pages. `cursor` is null once it is all there. */
export interface Pages<Item> {
  items: Item[];
  cursor: string | null;
}

export interface ReportLine {
  key: string;
  detail: string;
  accepted?: boolean;
  s3_bucket?: string;
}

export type Kind =
  | "conflict"
  | "unreachable"
  | "missing"
  | "outdated"
  | "altered"
  | "orphaned"
  | "superseded"
  | "deleted"
  | "unmirrored";

type Count = "listed" | "copied" | "skipped" | "failed" | "bytes" | "missing_bytes" | "waived" | "waived_conflicts";

export interface Run extends Record<Kind | Count, number> {
  state: "idle" | "running" | "stopped" | "failed" | "done";
  phase: string | null;
  prefix: string;
  dry_run: boolean;
  only_way_back?: boolean;
  objects_per_second: number | null;
  bytes_per_second: number | null;
  seconds_left: number | null;
  failures: { key: string; reason: string }[];
  checked_at: number | null;
  report_id: string | null;
  stale: boolean;
  ready_to_cut_over: boolean;
  verdict: string;
  ready_to_go_back?: boolean;
  way_back?: string;
  mirror?: { waiting: number; oldest_seconds: number | null; error: string | null; conflicts: string[] };
}

/** One version of a file, for Compare. It has an image, a text or neither. */
export interface Version {
  size: number;
  headers: Record<string, string>;
  image?: { url: string; width: number; height: number };
  text?: string;
}
