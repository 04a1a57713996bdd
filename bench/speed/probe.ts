// Loaded into a measured process with --import. It answers the benchmark's questions over IPC.
process.on("message", (question) => {
  const { user, system } = process.cpuUsage();
  // A forced collection also throws away optimised code, which would inflate the CPU time that is measured next.
  if (question === "memory") globalThis.gc?.();
  process.send?.({ ...process.memoryUsage(), cpuMs: (user + system) / 1000 });
});
