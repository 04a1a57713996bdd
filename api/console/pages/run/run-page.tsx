import type { TaskView } from "#shared/schemas/replies";
import type { CallerView, TargetList } from "#shared/schemas/service-replies";
import { Freshness } from "../../parts/freshness.tsx";
import { Alert } from "../../parts/layout.tsx";
import { get } from "../../service/requests.ts";
import { useData } from "../../service/use-data.ts";
import { canFillForm, draftAfter, emptyDraft } from "./draft.ts";
import { RunForm } from "./run-form.tsx";

export function RunPage({ caller, query }: { caller: CallerView; query: URLSearchParams }) {
  const from = query.get("from");
  // Read once, so that no field changes while someone is filling the form in.
  const page = useData(
    "form",
    async (signal) => {
      const [{ targets }, dryRun] = await Promise.all([
        get<TargetList>("/targets", signal),
        from ? get<TaskView>(`/tasks/${encodeURIComponent(from)}?timeout=0`, signal) : null,
      ]);
      return { targets: targets.filter(({ may_run }) => may_run), dryRun };
    },
    () => null,
  );

  if (!page.data) return <Freshness of={page} />;
  const { targets, dryRun } = page.data;
  if (targets.length === 0 && !caller.any_repository)
    return <Alert>The policy file lets you run no workflow.</Alert>;
  if (dryRun && !canFillForm(dryRun)) return <Alert>The form cannot be filled in from that task.</Alert>;
  const initial = () =>
    dryRun ? draftAfter(dryRun, targets) : emptyDraft(query.get("target") ?? targets[0]?.name ?? "");
  return <RunForm caller={caller} targets={targets} initial={initial} followsDryRun={dryRun !== null} />;
}
