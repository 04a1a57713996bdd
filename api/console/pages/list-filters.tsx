import { useLayoutEffect, useState } from "preact/hooks";
import { replaceAddress } from "../browser/address.ts";

interface Choice {
  value: string;
  label: string;
  query: string;
}

const STATUSES: Choice[] = [
  { value: "", label: "any", query: "" },
  ...["pending", "success", "failed"].map((value) => ({ value, label: value, query: `status=${value}` })),
];

/** `success` includes tasks with a manual step left, and `failed` those that timed out or were cancelled. */
const NARROWER: Choice[] = [
  { value: "manual", label: "manual step left", query: "manual_step_left=true" },
  { value: "complete", label: "succeeded, nothing left", query: "state=succeeded&manual_step_left=false" },
  { value: "error", label: "failed with an error", query: "state=failed" },
  { value: "timed_out", label: "timed out", query: "state=timed_out" },
  { value: "cancelled", label: "cancelled", query: "state=cancelled" },
];

const STATUS_PARAMETERS = ["status", "state", "manual_step_left"];

/** The filters live in the address, so that a view can be bookmarked and Back returns to it. */
export function ListFilters({ query }: { query: URLSearchParams }) {
  const applied = query.get("repository") ?? "";
  const [repository, setRepository] = useState(applied);
  useLayoutEffect(() => {
    setRepository(applied);
  }, [applied]);

  const statusQuery = new URLSearchParams(
    STATUS_PARAMETERS.flatMap((name) => query.getAll(name).map((value) => [name, value])),
  ).toString();
  const choices = [...STATUSES, ...NARROWER];
  const chosen = choices.find((choice) => choice.query === statusQuery);

  function apply(status: string) {
    const next = new URLSearchParams(status);
    const others = { target: query.get("target"), repository: repository.trim() };
    for (const [name, value] of Object.entries(others)) if (value) next.set(name, value);
    replaceAddress(`#/?${next.toString()}`);
  }

  const option = ({ value, label }: Choice) => <option value={value}>{label}</option>;
  return (
    <div class="row push">
      <label>
        Status
        <select
          value={chosen?.value ?? "other"}
          onChange={({ currentTarget }) => {
            apply(choices.find(({ value }) => value === currentTarget.value)?.query ?? statusQuery);
          }}
        >
          {STATUSES.map(option)}
          <optgroup label="More exactly">{NARROWER.map(option)}</optgroup>
          {!chosen && <option value="other">as in the address</option>}
        </select>
      </label>
      <label>
        Repository
        <input
          type="search"
          placeholder="owner/repo"
          value={repository}
          onInput={({ currentTarget }) => {
            setRepository(currentTarget.value);
          }}
          onChange={() => {
            apply(statusQuery);
          }}
        />
      </label>
    </div>
  );
}
