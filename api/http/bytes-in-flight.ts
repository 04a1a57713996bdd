interface Body {
  chunks: Buffer[];
  size: number;
}

/** Bounds the memory of bodies that are still arriving. The largest gives way, so a flood cannot crowd out the usual. */
export class BytesInFlight {
  readonly #max: number;
  readonly #bodies = new Set<Body>();
  #total = 0;

  constructor(max: number) {
    this.#max = max;
  }

  open() {
    const body: Body = { chunks: [], size: 0 };
    this.#bodies.add(body);
    return {
      add: (chunk: Buffer) => {
        if (this.#bodies.has(body)) this.#add(body, chunk);
      },
      /** Null if it had to give way. */
      whole: () => (this.#bodies.has(body) ? Buffer.concat(body.chunks) : null),
      drop: () => {
        this.#drop(body);
      },
    };
  }

  #add(body: Body, chunk: Buffer): void {
    body.chunks.push(chunk);
    body.size += chunk.length;
    this.#total += chunk.length;
    while (this.#total > this.#max)
      this.#drop([...this.#bodies].reduce((largest, other) => (other.size > largest.size ? other : largest)));
  }

  #drop(body: Body): void {
    if (this.#bodies.delete(body)) this.#total -= body.size;
    body.chunks = [];
  }
}
