// Loaded into a process with --import, to run it as if on a machine whose clock is wrong by `?ms=`.
const aheadMs = Number(new URL(import.meta.url).searchParams.get("ms"));
const now = (
  (real) => () =>
    real() + aheadMs
)(Date.now);

globalThis.Date = new Proxy(Date, {
  get: (real, key) => (key === "now" ? now : real[key]),
  construct: (real, given, kind) => Reflect.construct(real, given.length > 0 ? given : [now()], kind),
});
