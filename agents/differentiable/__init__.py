"""A torch copy of Provisioning-v1, through which gradients flow."""
