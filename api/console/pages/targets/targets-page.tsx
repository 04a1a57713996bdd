import type { CallerView, ScheduleList, TargetList } from "#shared/schemas/service-replies";
import { Freshness } from "../../parts/freshness.tsx";
import { get } from "../../service/requests.ts";
import { useData } from "../../service/use-data.ts";
import { ScheduleCard } from "./schedule-card.tsx";
import { TargetCard } from "./target-card.tsx";

export function TargetsPage({ caller: { operator } }: { caller: CallerView }) {
  const page = useData("targets", async (signal) => {
    const [{ targets }, { schedules }] = await Promise.all([
      get<TargetList>("/targets", signal),
      operator ? get<ScheduleList>("/schedules", signal) : { schedules: [] },
    ]);
    return { targets, schedules };
  });
  const { targets, schedules = [] } = page.data ?? {};

  return (
    <div class="stack">
      <h1>Targets</h1>
      <Freshness of={page} />
      {targets?.length === 0 && <p class="card muted">The policy file gives you no targets.</p>}
      {targets?.map((target) => (
        <TargetCard key={target.name} target={target} operator={operator} refresh={page.refresh} />
      ))}
      {schedules.length > 0 && <h1>Schedules</h1>}
      {schedules.map((schedule) => (
        <ScheduleCard key={schedule.name} schedule={schedule} refresh={page.refresh} />
      ))}
    </div>
  );
}
