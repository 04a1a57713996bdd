FROM node:22-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run prepare && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /app
ENV NODE_ENV=production RUNWAIT_HOST=0.0.0.0
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/api/console/static api/console/static
# A number, so that Kubernetes can see that it is not root. Nothing is written, so any other will do too.
USER 1000
EXPOSE 8080
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["api"]
