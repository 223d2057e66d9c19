# Headless, so that Envoy or a gRPC client balances calls. A cluster address would pin each connection to one replica.
apiVersion: v1
kind: Service
metadata:
  name: garchd
spec:
  clusterIP: None
  selector: { app: garchd }
  ports:
    - { name: grpc, port: 50051, appProtocol: kubernetes.io/h2c }
