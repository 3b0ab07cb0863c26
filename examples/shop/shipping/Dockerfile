ARG GO=golang:1.26
FROM ${GO} AS build
WORKDIR /build
COPY . .
ARG VERSION=1.0.0
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w -X main.version=${VERSION}" -o /shipping .

FROM scratch
COPY --from=build /shipping /shipping
USER 1000
CMD ["/shipping"]
