ARG GO=golang:1.26
FROM ${GO} AS build
WORKDIR /build
COPY . .
RUN CGO_ENABLED=0 go build -gcflags='-N -l' -o /shipping .

FROM scratch
COPY --from=build /shipping /shipping
USER 1000
CMD ["/shipping"]
