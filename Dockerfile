# The gRPC server, without torch. docs/operations.md says how to run it.
#
#   docker build -t lithogen .
#   docker build -t lithogen-gpu --target gpu .
#   docker build -t lithogen-gpu --target gpu --build-arg EXTRA=gpu-cuda13 .
#
# These images have not been built or run by the project: its machine has no Docker engine or GPU.

FROM python:3.11-slim AS base
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore
RUN --mount=type=bind,target=/source pip install /source
RUN useradd --uid 10001 --create-home lithogen
# Beyond loopback, the server starts only with TLS and a token or client certificates, or --insecure.
ENV LITHOGEN_SERVE_HOST=0.0.0.0
EXPOSE 50051
ENTRYPOINT ["lithogen-serve"]

# CUDA, cuDNN and TensorRT come as wheels. The host supplies the driver.
# TensorRT's wheel comes from NVIDIA's own index. With only a mirror of PyPI, build with
# EXTRA=gpu-cuda13, which leaves it out. docs/gpu.md lists the other extras.
FROM base AS gpu
ARG EXTRA=gpu
RUN --mount=type=bind,target=/source pip install "/source[${EXTRA}]"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001

FROM base AS cpu
USER 10001
