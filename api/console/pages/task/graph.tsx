import type { StepView } from "#shared/schemas/replies";
import { stateText, toneOf } from "../../format.ts";

const [WIDTH, HEIGHT, GAP_X, GAP_Y, MARGIN] = [150, 50, 48, 16, 2];
const LONGEST_NAME = 15;

export function Graph({ steps }: { steps: StepView[] }) {
  const { width, height, positionOf } = layOut(steps);
  function edge(need: string, name: string) {
    const [from, to] = [positionOf(need), positionOf(name)];
    const [x1, y1, x2, y2] = [from.x + WIDTH, from.y + HEIGHT / 2, to.x, to.y + HEIGHT / 2];
    return (
      <path d={`M${x1} ${y1}H${x2 - GAP_X}C${x2 - GAP_X / 2} ${y1} ${x2 - GAP_X / 2} ${y2} ${x2} ${y2}`} />
    );
  }
  return (
    <div class="card graph" tabIndex={0}>
      <svg width={width} height={height} role="img" aria-label="The pipeline. Its steps are listed below.">
        {steps.flatMap(({ name, needs }) => needs.map((need) => edge(need, name)))}
        {steps.map(({ name, state }) => (
          <g
            key={name}
            data-tone={toneOf(state)}
            transform={`translate(${positionOf(name).x} ${positionOf(name).y})`}
          >
            <title>{name}</title>
            <rect width={WIDTH} height={HEIGHT} rx={8} />
            <text x={12} y={21}>
              {name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name}
            </text>
            <text x={12} y={39}>
              {stateText(state)}
            </text>
          </g>
        ))}
      </svg>
    </div>
  );
}

/** Left to right: each step stands one column past the last step that it needs. */
function layOut(steps: StepView[]) {
  const depths = new Map<string, number>();
  const depthOf = (name: string): number => {
    const needs = steps.find((step) => step.name === name)?.needs ?? [];
    const depth = depths.get(name) ?? Math.max(-1, ...needs.map(depthOf)) + 1;
    depths.set(name, depth);
    return depth;
  };
  const columns: StepView[][] = [];
  for (const step of steps) (columns[depthOf(step.name)] ??= []).push(step);
  const rows = Math.max(...columns.map(({ length }) => length));

  return {
    width: columns.length * (WIDTH + GAP_X) - GAP_X + 2 * MARGIN,
    height: rows * (HEIGHT + GAP_Y) - GAP_Y + 2 * MARGIN,
    positionOf: (name: string) => {
      const column = columns[depthOf(name)] ?? [];
      const row = column.findIndex((step) => step.name === name) + (rows - column.length) / 2;
      return { x: MARGIN + depthOf(name) * (WIDTH + GAP_X), y: MARGIN + row * (HEIGHT + GAP_Y) };
    },
  };
}
