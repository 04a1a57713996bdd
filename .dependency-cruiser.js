// The task model's folders, from the bottom up. Each may import only those before it.
const LAYERS = [
  "state",
  "changes",
  "runs",
  "steps",
  "pull-request",
  "attempts",
  "requests",
  "view",
  "announcements",
];

const oneDirection = LAYERS.map((layer, position) => ({
  name: `task-${layer}-imports-only-lower-layers`,
  severity: "error",
  from: { path: `^shared/task/${layer}/` },
  to: { path: "^shared/task/", pathNot: `^shared/task/(${LAYERS.slice(0, position + 1).join("|")})/` },
}));

export default {
  forbidden: [
    { name: "no-import-circles", severity: "error", from: {}, to: { circular: true } },
    ...oneDirection,
  ],
  options: { tsPreCompilationDeps: true, exclude: { path: "^(node_modules|dist)/" } },
};
